# Whole laboratories as the split. data.root holds a folder of cycle tables for each.
name: labs
options:
  more: null # further folders of cycle tables, such as MIT's
  test: null # names of folders; by default every fourth
  val: null # by default some cells of the training laboratories
suggests:
  # rul benchmark leaves these out together; other names are dealt out among them.
  folds:
    - [mit_124, rwth, shandong]
    - [isu, michigan_expansion, xjtu]
    - [tongji, uconn]
    - [hust, stanford_dynamic, tsinghua]
  set_aside: [hust, stanford_dynamic, tsinghua] # no choice of design was made on these
