import re


def test_each_command_is_listed_with_a_whole_sentence(cli):
    entries = re.split(r"\n  (?=\w)", cli("--help").out.partition("Commands:")[2])[1:]
    assert len(entries) == 10
    assert all(re.search(r"\w\.$", entry.strip()) for entry in entries)
