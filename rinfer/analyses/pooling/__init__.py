"""Pool the estimates from multiply imputed data sets."""
