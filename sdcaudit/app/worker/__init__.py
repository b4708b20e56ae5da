"""The process that reads the data and calls the library, so that the pages never wait for either."""
