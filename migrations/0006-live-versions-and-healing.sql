-- Finds a field's current version in one step, however many newer ones are deleted.
create index attachments_live_versions on affix.attachments (entity_type, entity_id, field, version)
  where field is not null and deleted_at is null;

-- What was found wrong with the stored file. Set before a good copy is written over it, and cleared in the
-- transaction that records the healing, so that a crash between the two loses no event.
alter table affix.uploads add column damage text;

-- Set on a member of a batch when its first chunk starts to arrive, even if that chunk is then refused.
alter table affix.uploads add column begun boolean not null default false;
