"""Job files: many maps, planned, checked, resumed and spread over processes or a cluster."""
