"""The bifurcation diagram of any system along one parameter, by numerical continuation.

`records` has the results. `steady_states` and `cycles` each follow one kind of solution, and switch
to the branches that leave a bifurcation. `building` drives both until the diagram is whole: it
sets out from `starts`, keeps what it finds in a `catalogue`, and searches the `gaps` that remain.
`waves` turns a branch that was followed in a moving frame into what an observer at rest sees.
"""
