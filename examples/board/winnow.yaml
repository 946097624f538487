# The server keeps these indexes in the commit that changes an issue, whoever writes it.
indexes:
  issuesByStatus/{status}:
    source: issues
    by: moved
  issueSearch:
    source: issues
    words: [title, label]
