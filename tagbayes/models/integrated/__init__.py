"""The integrated model of Hampton and Fournier (2001), with a module for each process."""
