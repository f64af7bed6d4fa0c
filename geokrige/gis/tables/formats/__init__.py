"""The layouts of tables, each read into rows of cells."""
