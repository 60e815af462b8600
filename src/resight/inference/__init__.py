"""Sampling a log density and judging the chains. Nothing here knows any model."""
