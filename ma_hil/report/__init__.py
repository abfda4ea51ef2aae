"""Reports: a page and figures made from campaigns."""
