"""The last stage: verdicts, figures and docs/reproduction.md, from the stages' tables alone."""
