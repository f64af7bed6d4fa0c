"""A trend whose form is learnt from many covariates: shrunken columns, and an offset from trees."""
