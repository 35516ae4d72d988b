"""The paper's six stages, as functions from records to records."""
