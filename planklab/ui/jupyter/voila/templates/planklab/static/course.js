// The course's own behaviour on a served page.
