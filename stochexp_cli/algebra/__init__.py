"""Words, trees and the walk between them: pure mathematics, with no input or output."""
