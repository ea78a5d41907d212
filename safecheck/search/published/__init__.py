"""The moment programs of Du, Driggs-Campbell and Dong: the methods `original` and `reduced`."""
