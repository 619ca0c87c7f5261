# Only what conf/train.yaml sets.
