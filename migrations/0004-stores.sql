-- One row for each store that this database uses. It is compared with the marker that lies in the store.
create table affix.stores (
  -- As in affix.uploads.store.
  name text primary key,
  -- Made with the store's first marker, and never changed there.
  store_id uuid not null,
  -- Made anew by `affix adopt`.
  term uuid not null default gen_random_uuid(),
  -- When the term began.
  adopted_at timestamptz not null default clock_timestamp(),
  -- Rises here first and in the marker second, so a higher marker was written by another database.
  generation bigint not null default 0,
  -- Made anew with each generation, to tell apart two databases that have reached the same one.
  token uuid not null default gen_random_uuid(),
  moved_at timestamptz not null default now(),
  -- The date of the newest marker that was found in the store. Null until one was.
  seen_at timestamptz,
  -- Which Postgres cluster, database and table this row was written in. A dump or a template does not carry them.
  home jsonb not null,
  -- Why this database may remove nothing. It stays until `affix adopt`.
  lapse text check (lapse in ('behind', 'copy', 'stranger', 'displaced')),
  -- With a lapse: uploads up to this seq may be another database's too.
  shared_until bigint
);

-- After a restore, these uploads may have been finished, linked or restored in the time that was lost.
-- When they end, their bytes stay in the store.
create table affix.spared_uploads (
  upload_id uuid primary key references affix.uploads on delete cascade
);

-- The longest periods that any server has run with, until `affix retention --set` replaces them.
create table affix.retention (
  -- The flag that sets the period.
  flag text not null,
  -- The entity type of a --retain, and empty for the other flags.
  entity_type text not null,
  -- Infinity is for ever.
  duration_ms float8 not null,
  primary key (flag, entity_type)
);
