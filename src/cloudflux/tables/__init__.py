"""Tables as people save them: archives, delimited text, workbooks, Parquet and NetCDF."""
