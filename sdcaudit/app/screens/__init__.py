"""The workbench's screens, each with the template of its name.

A screen's `view` gathers what the template shows. `state` gives its words and its tone in the list of steps.
`EDITS` holds the actions of its forms that change the plan.
"""
