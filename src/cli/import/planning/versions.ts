import { Sorter } from '../../sorting/sorter.js'
import type { Fault, FoundFile, ImportRow } from '../source.js'
import type { Entry } from './entries.js'

export interface Task {
  entry: Entry
  /** This is absent for a link, and for a row with a fault. */
  file?: FoundFile
  /** Whether it comes after the task before it as the next version of the same field. */
  follows?: boolean
  /** This row of the same field has a date that cannot be read, so it may belong anywhere among the versions. */
  unsorted?: ImportRow
  /** Whether no other row of its field comes before it, here or on the server. */
  isFirstVersion?: boolean
}

/** A mark stands for a row that limits the order of its field: the server has it, or its date is unknown. */
type Mark = Pick<ImportRow, 'line' | 'path' | 'createdAt'> & { isPresent: boolean }

interface Item {
  /** The slot is the entity and field as one text. It is null for a row with no field. */
  slot: string | null
  task?: Task
  mark?: Mark
}

/** Puts the rows in the order in which they are sent: those of one field together, and oldest first. */
export class Versions {
  readonly #sorter = new Sorter<Item>()

  add(task: Task): void {
    const { entry } = task
    const slot = slotOf(entry)
    if (slot !== null && isDateUnknown(entry)) this.#mark(slot, entry, false)
    const key = slot === null ? [0] : [1, slot, 1, entry.createdAt ?? '']
    this.#sorter.add([...key, entry.line], { slot, task })
  }

  /** A row that is on the server is not sent, but no older row of its field may follow it. */
  addPresent(entry: Entry): void {
    const slot = slotOf(entry)
    if (slot !== null) this.#mark(slot, entry, true)
  }

  *tasks(nameOf: (row: ImportRow) => string): Generator<Task> {
    let field: Field | undefined
    for (const { slot, task, mark } of this.#sorter.sorted()) {
      if (slot === null) {
        yield task as Task
        continue
      }
      if (field?.slot !== slot) {
        if (field) yield* field.rest()
        field = new Field(slot, nameOf)
      }
      if (mark) field.note(mark)
      if (task) yield* field.take(task)
    }
    if (field) yield* field.rest()
  }

  /** Marks sort before the field's tasks, so all of them are known when the first task comes. */
  #mark(slot: string, { line, path, createdAt }: Entry, isPresent: boolean): void {
    this.#sorter.add([1, slot, 0, createdAt ?? '', line], {
      slot,
      mark: { line, path, createdAt, isPresent },
    })
  }
}

function slotOf({ isPlaced, entityType, entityId, field }: Entry): string | null {
  return isPlaced && field ? JSON.stringify([entityType, entityId, field]) : null
}

/** A row that could not be read may well have a date, so it does not put its field in the order of the lines. */
function isDateUnknown({ createdAt, fault }: Entry): boolean {
  return fault?.code === 'invalid_date' || (fault?.code === 'invalid_row' && !createdAt)
}

/** The rows of one field. They go by date if all have one, and otherwise by line. */
class Field {
  readonly slot: string
  readonly #nameOf: (row: ImportRow) => string
  #byLine: Sorter<Task> | undefined
  #newestPresent: Mark | undefined
  #lastPresent: Mark | undefined
  #unsorted: Mark | undefined
  #count = 0

  constructor(slot: string, nameOf: (row: ImportRow) => string) {
    this.slot = slot
    this.#nameOf = nameOf
  }

  note(mark: Mark): void {
    if (!mark.isPresent) {
      this.#unsorted ??= mark
      return
    }
    if (!mark.createdAt) this.#byLine ??= new Sorter()
    this.#newestPresent = mark
    if (mark.line > (this.#lastPresent?.line ?? 0)) this.#lastPresent = mark
  }

  /** Rows with no date come first, so the first row shows which order holds. */
  *take(task: Task): Generator<Task> {
    if (!task.entry.createdAt && !isDateUnknown(task.entry)) this.#byLine ??= new Sorter()
    if (this.#byLine) this.#byLine.add([task.entry.line], task)
    else yield this.#placed(task)
  }

  *rest(): Generator<Task> {
    for (const task of this.#byLine?.sorted() ?? []) yield this.#placed(task)
  }

  #placed({ entry, file }: Task): Task {
    const follows = this.#count++ > 0
    return {
      entry: { ...entry, fault: entry.fault ?? this.#tooLate(entry) },
      file,
      follows,
      unsorted: this.#unsorted,
      isFirstVersion: !follows && !this.#lastPresent,
    }
  }

  #tooLate({ createdAt = '', line }: Entry): Fault | undefined {
    const latest = this.#byLine ? this.#lastPresent : this.#newestPresent
    if (!latest) return undefined
    const isByLine = this.#byLine !== undefined || latest.createdAt === createdAt
    if (isByLine ? latest.line < line : (latest.createdAt as string) < createdAt) return undefined
    const detail = `The later version on ${this.#nameOf(latest)} is already there, and this older one would replace it. Give the row no field, or another.`
    return { code: 'version_too_late', detail }
  }
}
