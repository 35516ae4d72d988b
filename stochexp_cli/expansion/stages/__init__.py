"""The six stages of Ladroue and Papavasiliou (2010), as functions from records to records."""
