"""Tables as people keep them: their files, cells, headings and dates."""
