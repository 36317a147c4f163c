"""Shell examples, taken apart and held against the real command line."""

import re
import shlex

import typer.main

from agent.cli import app

_SEPARATORS = {"|", "||", "&", "&&", ";", "(", ")"}


def parse(arguments):
    """Raises what `mantra` would for an unknown command or option, or a missing or mistyped value. Runs nothing."""
    group = typer.main.get_command(app)
    if arguments in (["--help"], ["--version"]):
        return
    name, *rest = arguments
    assert name in group.commands, f"mantra has no command {name!r}"
    if rest != ["--help"]:
        group.commands[name].make_context(name, rest)


def unknown_options(arguments):
    """For a mention in a sentence, which may leave values out."""
    group = typer.main.get_command(app)
    command = group if arguments[0].startswith("-") else group.commands[arguments[0]]
    known = {"--help"} | {name for option in command.params for name in (*option.opts, *option.secondary_opts)}
    return set(re.findall(r"--[a-z][a-z-]*", " ".join(arguments))) - known


def simple_commands(script):
    """The words of each command, without redirections, variables set for it, or sudo."""
    lexer = shlex.shlex(script.replace("\\\n", " ").replace("\n", "\n;\n"), posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    words, tokens = [], iter([*lexer, ";"])
    for token in tokens:
        if token in _SEPARATORS:
            if words:
                yield words
            words = []
        elif token and set(token) <= set("<>&"):
            next(tokens)
            words = words[:-1] if words[-1:] == ["2"] else words
        elif token == "-u" and not words:
            next(tokens)
        elif words or not (token in ("sudo", "$") or re.match(r"\w+=", token)):
            words.append(token)
