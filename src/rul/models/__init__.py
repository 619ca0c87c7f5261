"""The models. `contract.Model` says what each must do; `registry` finds them by name."""
