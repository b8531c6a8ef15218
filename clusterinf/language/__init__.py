"""Expressions, formulas and hypotheses. Text is parsed into trees and never run as code."""
