test_that("Python's package comes from where this one did, and never by its bare name", {
  from <- function(...) requirement("", list(..., RemoteSha = "abc"))
  expect_null(from())
  expect_null(from(RemoteType = "local", RemoteUrl = tempfile()))
  expect_equal(
    from(RemoteType = "xgit", RemoteUrl = "https://example.org/resight.git"),
    "resight @ git+https://example.org/resight.git@abc"
  )
  expect_equal(
    from(RemoteType = "git2r", RemoteUrl = "git@example.org:team/resight.git"),
    "resight @ git+ssh://git@example.org/team/resight.git@abc"
  )
  expect_equal(
    from(RemoteType = "github", RemoteHost = "api.example.org", RemoteUsername = "a", RemoteRepo = "b"),
    "resight @ git+https://example.org/a/b@abc"
  )
  dir.create(file.path(checkout <- tempfile("my work"), "src", "resight"), recursive = TRUE)
  found <- from(RemoteType = "local", RemoteUrl = file.path(checkout, "r"))
  expect_match(found, "^resight @ file:///.*/my%20work[^/]*$")
})
