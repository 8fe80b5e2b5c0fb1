-- Null on uploads that an earlier version verified.
alter table affix.uploads add column verified_at timestamptz;

-- Only uploads that are verified with no entity enter this index. It holds all that the metrics read.
create index uploads_unclaimed on affix.uploads (coalesce(verified_at, expires_at))
  include (verified_at, expires_at, committed)
  where state = 'verified' and attachment_id is null and batch_id is null;

-- For a list of one type of entity, which is also what a token for `invoice/*` gets.
create index uploads_by_entity_type on affix.uploads (entity_type, seq);
create index events_by_entity_type on affix.events (entity_type, id);

-- A token lists its own uploads. A key never does, so its uploads do not pay for these.
create index uploads_by_subject on affix.uploads (owner, seq) where owner not like 'key:%';
create index uploads_loose_by_subject on affix.uploads (owner, seq) where owner not like 'key:%' and entity_type is null;

-- The condition on purged_at keeps the look-ups that attach a file off these two. Their plans are prepared, perhaps
-- while the table is empty and any index looks as good as another.
create index attachments_by_entity_type on affix.attachments (entity_type, seq) where purged_at is null;
create index attachments_by_field on affix.attachments (field, seq) where field is not null and purged_at is null;

-- These tell which blocks of a list hold rows of a given period. See src/db/period.ts.
create index events_by_period on affix.events ((id / 4096), created_at);
create index attachments_by_period on affix.attachments ((seq / 4096), created_at);
drop index affix.attachments_by_time;
