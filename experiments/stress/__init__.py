"""The stress benchmark: hard problems with planted answers, in every form in which a user can state them."""
