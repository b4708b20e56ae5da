"""The questions of a review board that only the file's owner can answer."""

from pydantic import Field

from sdcaudit.settings import Settings


class Board(Settings):
    """The owner's answers to the review board. The report prints them, and marks those that are missing."""

    survey: str | None = Field(None, description="What is the survey, and whom and which period does it cover?")
    audience: str | None = Field(None, description="Who gets the file, and on what terms?")
    promise: str | None = Field(None, description="What were respondents promised, and under which law?")
    outside_files: str | None = Field(None, description="Which outside files or registers overlap it?")
    earlier_releases: str | None = Field(None, description="What has been released from this sample before?")
    sensitive_topics: str | None = Field(None, description="Which answers would harm a respondent if they got out?")
    contact: str | None = Field(None, description="Who answers for this release?")
    psus_are: str | None = Field(
        None, min_length=1, max_length=30, description="What are the PSUs? Give a plural, such as counties or schools."
    )
