"""Turning meter downloads into a scenario, for `gridpact import` and `gridpact new`.

vocabulary, series, meaning   what each column means, where the file leaves no doubt
mapping, picking              what the user has said that it means
questions, answers            what is asked otherwise, and the likely answers
downloads, idle               one file's series, each with its member, role and unit
merging                       all files on one clock, as a load and a PV profile for each member
recording, starter            the mapping file and the scenario that are written
"""
