"""``geokrige explore``: one page on which to see a model, change it and write its map.

The modules of this folder know nothing of the page, and those of `page` draw it with Bokeh.
"""
