"""What a study and its task model say of themselves: the numbers behind figures and reports."""
