"""The exact checker and the certificate file. No solver is imported here, and no tolerance is used."""
