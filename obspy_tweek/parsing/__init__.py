"""The one place that reads what people type and what spreadsheets save.

`table.read_table` is the way in for a file of rows. `rows` and `headers` find its cells. `text`, `numbers`,
`angles` and `times` read them, and also single values such as settings.
"""
