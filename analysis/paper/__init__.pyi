from .report import reproduce_paper as reproduce_paper
