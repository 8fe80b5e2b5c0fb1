-- One row: which of --clamd and --webhook-url the server that started last had. `affix sweep` needs the same.
create table affix.server_flags (
  id boolean primary key default true check (id),
  flags text[] not null
);
