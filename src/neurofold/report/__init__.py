"""What people read: the terminal's summary, the HTML report, and a paper's tables and figures.

`document` has the tables, pictures and paragraphs that all of it is made of. `ranking`, `page`,
`clinical` and `papers` choose the content. `terminal`, `writers` and `word` give it a format.
"""
