"""Where GIS data meets the arrays: fitting, predicting, validating, saving and loading."""
