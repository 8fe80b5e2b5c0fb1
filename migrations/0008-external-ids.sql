-- None of these columns has a default, so adding them rewrites no row.
alter table affix.attachments
  add column external_id text,
  add column original_created_at timestamptz,
  add column original_created_by text;

-- The same three values, kept until the upload is attached. Null if it has none of them.
alter table affix.uploads add column origin jsonb;

-- A purged row keeps its id, so that its file is not brought in again. The entity is one expression so that no
-- other index can serve a look-up, whose plan may be prepared while the table is empty. A type holds no "/".
create unique index attachments_by_external_id
  on affix.attachments (external_id, (entity_type || '/' || entity_id))
  where external_id is not null;
