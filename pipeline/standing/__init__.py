"""What is wrong, however long it has been so: daily levels, and the audit that reads them. It knows no incidents."""
