"""From gridded inputs and tower tables to the rows that a method is given."""
