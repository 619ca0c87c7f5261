"""The .pkl cells of BatteryML and BatteryLife, read without running anything in them."""
