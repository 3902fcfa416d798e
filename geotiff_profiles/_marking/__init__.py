"""Security markings: reading, collecting and comparing them.

A marking is its originator's exact words. This package compares markings and carries them into new
files. It never composes one from two, and never guesses a level.

Any text is one of three things. It is *understood* if it fits the grammar: a system, a level,
caveats, and the parties that it is released to. It is *doubtful* if it does not fit, but has signs
of a marking; it is then kept word for word. Anything else is ordinary text.

Data flows through the modules in this order:

1. `vocabulary` lists the words, and `grammar` reads one line.
2. `marking` joins lines into a `Marking`, and says whether one marking covers another.
3. `fields`, `blocks` and `containers` read markings from headers, metadata items and XML.
4. `places` collects all the markings of one file, and `dismissal` takes out doubtful text that
   the caller says is no marking.
5. `security` decides the marking of a new file, from those of its sources and the caller's.
   `discarded` warns when the builder that holds the caller's is thrown away.

Code elsewhere must not search text for levels, or compare markings in its own way. It asks this
package, so that converting, repairing and validating give the same answer.
"""
