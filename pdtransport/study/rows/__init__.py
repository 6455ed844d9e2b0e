"""Which rows are analysed, how many people each stands for, and who was left out."""
