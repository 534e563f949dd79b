"""How `auto`, `exact` and `adaptive` come to an answer: facts → route → solver → attempt → judge."""
