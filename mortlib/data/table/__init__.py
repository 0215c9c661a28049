"""The one reader of tables as people save them.

``files`` finds and decodes them, ``sheets`` splits them into cells under the header that
``headers`` finds, ``records`` gives one row for each number, and ``cube`` makes arrays of those.
"""
