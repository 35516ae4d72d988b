"""Words, trees and coefficients: pure mathematics, with no input or output."""
