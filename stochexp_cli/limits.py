"""The limits on jobs and model files. docs/limits.md lists them for users."""

# Model files and expressions
MODEL_BYTES = 1 << 20
YAML_DEPTH = 20
YAML_NODES = 50_000
BRACKET_DEPTH = 100
EXPRESSION_TOKENS = 50_000
EXPONENT = 10_000
NUMBER_BITS = 200_000
EXPRESSION_TERMS = 50_000
EXPRESSION_PRODUCTS = 200_000
FUNCTION_DEPTH = 50
FUNCTION_ARGUMENT_CHARACTERS = 50_000
DIGITS = 1_000
DRIVERS = 255
Q_OBJECTS = 50_000
Q_TERMS = 200_000

# Artifacts
RECORD_BYTES = 64 << 20
ITERATIONS = 400
WORD_LENGTH = 400

# Jobs; --no-limit lifts these
MONOMIALS = 50_000_000
WORDS = 200_000_000
MOMENT_TERMS = 1_000_000
SHUFFLES = 5_000_000

# Closed systems of moments
CLOSED_MONOMIALS = 2_000
# Solving so many that all need each other takes some ten seconds, and the time grows as the fourth
# power.
COUPLED_MOMENTS = 100

# Products of series, in Python
PRODUCT_STEPS, COMPILED_PRODUCT_STEPS = 20_000_000, 200_000_000
