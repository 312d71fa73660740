"""The judge of what is shown: each number in the terminal's text, the JSON and the page is put to the oracle.

The text is read as a user reads it, so nothing here is shared with the code that wrote it. A number that no check
accounts for is a fault too: whoever adds a figure to the output adds its check to `tables`, `sentences` or `fields`.
"""

from tubecert.selftest.output.checks import Review
from tubecert.selftest.output.fields import review_fields
from tubecert.selftest.output.texts import review_page, review_screen, review_terminal

__all__ = ["Review", "review_fields", "review_page", "review_screen", "review_terminal"]
