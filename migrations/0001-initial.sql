create table affix.batches (
  id uuid primary key,
  state text not null check (state in ('open', 'completed', 'expired')),
  entity_type text not null,
  entity_id text not null,
  fields text[] not null,
  attachment_ids uuid[] not null default '{}',
  owner text not null,
  created_by text not null,
  created_at timestamptz not null default now(),
  expires_at timestamptz not null
);
create index batches_due on affix.batches (expires_at) where state = 'open';

-- Rows are updated several times in their first seconds. Free space keeps those updates on one page.
create table affix.uploads (
  id uuid primary key,
  seq bigint generated always as identity,
  state text not null,
  -- The way in: tus, chunks, logic-apps, dataverse or single.
  protocol text not null,
  -- Whether the last byte finishes the upload. If not, it waits for a request to complete it.
  auto_finish boolean not null,
  committed bigint not null default 0,
  size bigint,
  chunk_size bigint,
  next_chunk integer not null default 0,
  -- Where the latest chunk began, and its SHA-256, to tell a retry from other bytes.
  last_chunk jsonb,

  entity_type text,
  entity_id text,
  field text,
  batch_id uuid references affix.batches,
  filename text,
  declared_type text,
  metadata jsonb not null,
  -- Digests to enforce, in hex, by algorithm.
  digests jsonb not null,
  -- Limits of the token that created the upload.
  max_size bigint,
  content_types jsonb,

  sha256 text,
  content_type text,
  attachment_id uuid,
  -- The upload that holds the bytes, when this one repeated an attachment and its own copy was freed.
  duplicate_of uuid,
  error jsonb,

  -- Upload-Metadata and Upload-Concat as the client sent them; tus has HEAD repeat both.
  tus_metadata text,
  tus_concat text,
  tus_ended boolean not null default false,
  -- Set on a final upload of a concatenation.
  partial_ids uuid[],
  -- Set on a partial once a final holds its bytes.
  joined boolean not null default false,

  store text not null,
  store_state jsonb,
  -- 'doomed' is committed before bytes are removed, so that the sweep can finish a removal cut short.
  bytes text not null default 'kept',
  lock_holder uuid,
  lock_token uuid,
  epoch integer not null default 0,

  -- The subject with its kind, so that a token's subject never passes for a key's name.
  owner text not null,
  created_by text not null,
  created_at timestamptz not null default now(),
  expires_at timestamptz not null,

  constraint uploads_state check (state in ('receiving', 'received', 'verified', 'rejected', 'expired', 'terminated'))
) with (fillfactor = 85);
create index uploads_newest on affix.uploads (seq);
create index uploads_by_entity on affix.uploads (entity_type, entity_id, seq);
create index uploads_due on affix.uploads (expires_at) where state in ('receiving', 'received');
create index uploads_unfinished on affix.uploads (owner, seq) where state in ('receiving', 'received') and not joined;
create index uploads_failed on affix.uploads (state, seq) where state in ('rejected', 'expired', 'terminated');
create index uploads_unlinked on affix.uploads (seq) where state = 'verified' and attachment_id is null;
create index uploads_doomed on affix.uploads (seq) where bytes = 'doomed';
create index uploads_by_batch on affix.uploads (batch_id) where batch_id is not null;
create index uploads_duplicates on affix.uploads (duplicate_of) where duplicate_of is not null;
create index uploads_waiting_finals on affix.uploads using gin (partial_ids)
  where partial_ids is not null and state = 'receiving';

create table affix.upload_parts (
  upload_id uuid not null references affix.uploads,
  number integer not null,
  size bigint not null,
  etag text not null,
  primary key (upload_id, number)
);

-- A lock counts only while its holder's lease here runs.
create table affix.instances (
  id uuid primary key,
  alive_until timestamptz not null
);

create table affix.lock_requests (
  holder uuid not null references affix.instances on delete cascade,
  upload_id uuid not null,
  primary key (holder, upload_id)
);

create table affix.attachments (
  id uuid primary key,
  seq bigint generated always as identity,
  entity_type text not null,
  entity_id text not null,
  field text,
  version integer,
  upload_id uuid references affix.uploads,
  url text,
  filename text,
  content_type text,
  size bigint,
  sha256 text,
  metadata jsonb not null,
  hold boolean not null default false,
  created_by text not null,
  created_at timestamptz not null default now(),
  deleted_at timestamptz,
  -- A purged row stays, emptied, so that its version number is never given again.
  purged_at timestamptz
);
create index attachments_newest on affix.attachments (seq);
create index attachments_by_entity on affix.attachments (entity_type, entity_id, seq);
create unique index attachments_versions on affix.attachments (entity_type, entity_id, field, version)
  where field is not null;
create index attachments_by_sha256 on affix.attachments (sha256, entity_id);
create index attachments_by_filename on affix.attachments (filename);
create index attachments_by_time on affix.attachments (created_at);
create index attachments_by_upload on affix.attachments (upload_id);
create index attachments_deleted on affix.attachments (deleted_at) where deleted_at is not null and purged_at is null;

create table affix.events (
  id bigint generated always as identity primary key,
  type text not null,
  created_at timestamptz not null default now(),
  actor text not null,
  address text,
  request_id text,
  entity_type text,
  entity_id text,
  attachment_id uuid,
  upload_id uuid,
  batch_id uuid,
  data jsonb not null
);
create index events_by_entity on affix.events (entity_type, entity_id, id);
create index events_by_attachment on affix.events (attachment_id, id) where attachment_id is not null;
create index events_by_type on affix.events (type, id);

create function affix.refuse_change() returns trigger language plpgsql as $$
begin
  raise exception 'affix.events is append-only: % is refused', tg_op using errcode = 'insufficient_privilege';
end
$$;
create trigger events_append_only before update or delete or truncate on affix.events
  for each statement execute function affix.refuse_change();
alter table affix.events enable always trigger events_append_only;

-- Shared by all instances: the key that signs tokens and download URLs.
create table affix.secrets (
  name text primary key,
  value bytea not null
);
