# Whole laboratories as the split. data.root holds a folder of cycle tables for each.
name: labs
options:
  more: null # further folders of cycle tables, such as MIT's
  test: null # names of folders; by default every fourth
  val: null # by default some cells of the training laboratories
suggests:
  # rul benchmark leaves these out together; other names are dealt out among them.
  folds:
    - [mit_124, kit, tongji, hkust_sodium, calb]
    - [isu, lyon, michigan_expansion, zju, hust]
    - [uconn, munich, rwth, cambridge, uestc, xjtu]
    - [naumann, shandong, uconn_nmc, tsinghua, stanford_dynamic]
  set_aside: [calb, hust, stanford_dynamic, uestc, xjtu] # no choice of design was made on these
  not_scored: [hkust_zinc] # zinc cells, which are only trained on
