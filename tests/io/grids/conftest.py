import pytest


@pytest.fixture(scope="session")
def cf_complaints():
    from compliance_checker.runner import CheckSuite

    suite = CheckSuite()
    suite.load_all_available_checkers()

    def check(path):
        with suite.load_dataset(str(path)) as file:
            results, errors = suite.run_all(file, ["cf"], skip_checks=[])["cf"]
        failed = [result for result in results if result.value[0] != result.value[1]]
        messages = [message for result in failed for message in result.msgs or [result.name]] + list(errors)
        # For Mercator, the checker takes each letter of an attribute's name for an attribute.
        return [message for message in messages if not message.startswith(" is a required attribute", 1)]

    return check
