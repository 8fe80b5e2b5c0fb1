import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import iconv from 'iconv-lite'
import { describe, expect, test } from 'vitest'
import { manifestSource } from '../../../src/cli/import/manifest/source.js'
import { tempDir } from '../../support/processes.js'
import { zip } from '../../uploads/content-type/build.js'

const folder = tempDir()

async function read(content: string | Buffer, flags = {}, notices: string[] = []) {
  const path = join(folder, 'manifest')
  writeFileSync(path, content)
  const rows = []
  for await (const row of manifestSource(path, flags).rows((notice) => notices.push(notice))) rows.push(row)
  return rows
}

const HEADER = 'path,entityType,entityId'

describe('separated text', () => {
  const csv = `${HEADER},Note\nä.pdf,invoice,0042,5 €\n`
  const row = { path: 'ä.pdf', entityType: 'invoice', entityId: '0042', metadata: { Note: '5 €' } }

  test.each([
    ['plain', csv, 2],
    ['semicolons and CRLF', csv.replaceAll(',', ';').replaceAll('\n', '\r\n'), 2],
    ['tabs and CR', csv.replaceAll(',', '\t').replaceAll('\n', '\r'), 2],
    ['padded bars', csv.replaceAll(',', '  | '), 2],
    ['a sep= line', `sep=^\n${csv.replaceAll(',', '^')}`, 3],
    ['a byte-order mark', `\ufeff${csv}`, 2],
    ...['utf-16le', 'utf-16be', 'utf-32le'].map((name) => [
      name,
      iconv.encode(csv, name, { addBOM: true }),
      2,
    ]),
    ['UTF-16 with no mark', iconv.encode(csv, 'utf-16le'), 2],
    ['other headings', csv.replace(HEADER, ' PATH ,Entity Type,entity_id'), 2],
    ['a title with a stray quote', `"Files, 2020\n\n,,,\n${csv}`, 5],
    ['empty rows, a rule and a count', `${csv.replace('\n', '\n---,---\n\n,,,\n')}\n(1 row affected)\n`, 5],
    ['a Markdown fence', `\`\`\`csv\n${csv}\`\`\`\n`, 3],
    ['a repeated header', `${HEADER},Note\n${csv}`, 3],
    ['padded quotes', csv.replace('invoice', ' "invoice" '), 2],
    ['an id as a formula', csv.replace('0042', '="0042"'), 2],
    ['an id behind an apostrophe', csv.replace('0042', "'0042"), 2],
  ])('is read with %s', async (_, content, line) => {
    expect(await read(content)).toEqual([{ ...row, line }])
  })

  test('in a code page stops at the line and value, until the encoding is named', async () => {
    const filler = 'a.pdf,invoice,1\r\n'.repeat(5000)
    const content = iconv.encode(csv.replace('\n', `\r\n${filler}`), 'windows-1252')
    await expect(read(content)).rejects.toThrow(/^Line 5002: "\ufffd.pdf" is not UTF-8.*--encoding/)
    expect((await read(content, { encoding: 'windows-1252' })).at(-1)).toEqual({ ...row, line: 5002 })
    expect((await read(iconv.encode(csv, 'cp858'), { encoding: 'cp858' }))[0]).toMatchObject(row)
    await expect(read(csv, { encoding: 'klingon' })).rejects.toThrow('--encoding "klingon" is unknown')
  })

  test('keeps its line numbers past a cell of several lines, and quotes inside a name', async () => {
    const rows = await read(`${HEADER},Note\na,t,1,"x\r\ny"\nPipe 3" drawing.pdf,t,2,\nb,c.pdf,t,3,more\n`)
    expect(rows.map(({ line, path }) => [line, path])).toEqual([
      [2, 'a'],
      [4, 'Pipe 3" drawing.pdf'],
      [5, 'b'],
    ])
    expect(rows[2].fault.detail).toContain('"more" stands beyond the last heading')
  })

  test.each(['a,t,1,"open\nb,t,2,x\n', 'a,t,1,"open\nb,t,2,"x"\nc,t,3,\n'])(
    'stops at a quote that swallows rows: %j',
    async (rows) => {
      await expect(read(`${HEADER},Note\n${rows}`)).rejects.toThrow('A quote that opens on line 2')
    },
  )

  test.each(['1.23E+15', '"1,23457E+11"', '42.0', '"1,042"'])('stops at the id %s', async (id) => {
    const content = `${HEADER}\na,t,1\nb,t,${id}\n`
    await expect(read(content)).rejects.toThrow(/^Line 3: ".*" looks like an entityId.*--ids-as-written/)
    expect((await read(content, { idsAsWritten: true }))[1].entityId).toBe(id.replaceAll('"', ''))
  })
})

describe('columns', () => {
  test('are mapped, set or turned into metadata by flags', async () => {
    const flags = {
      map: { path: 'file', externalId: 'File', entity_id: 'invoice no', field: '' },
      set: { entityType: 'invoice' },
    }
    expect(await read('File,Invoice No.,field,size,,size\na,7,oil,12,x,13\n', flags)).toEqual([
      {
        ...{ line: 2, path: 'a', externalId: 'a', entityType: 'invoice', entityId: '7' },
        metadata: { field: 'oil', size: '12', 'column 5': 'x', 'size (column 6)': '13' },
      },
    ])
  })

  test.each([
    [
      'Title\nFile;Type;Id\na;b;c',
      {},
      /no column path or url.*--map path=COLUMN. Line 2 has "File", "Type", "Id"/,
    ],
    ['path,entityId\na,1', {}, /no column entityType.*--set entityType=VALUE/],
    [HEADER, { map: { field: 'Slot' } }, /no column "Slot", which --map field names/],
    [HEADER, { map: { colour: 'x' } }, /--map knows no "colour"/],
    [`${HEADER},Entity ID\na,b,c,d`, {}, /"entityId" and "Entity ID" each give entityId.*--map/],
    ['\n', {}, /is empty/],
    [`line,status,attachmentId,error,detail,${HEADER}\n2,failed,,,,a,t,1`, {}, /is the results file/],
    ['[{"path": "a"}]', {}, /jq -c/],
    ['{\n  "path": "a"\n}', {}, /jq -c/],
    [Buffer.from('d0cf11e0a1b11ae1', 'hex'), {}, /not an xlsx workbook/],
    [zip({ mimetype: 'application/vnd.oasis.opendocument.spreadsheet' }), {}, /not an xlsx workbook/],
  ])('that cannot be told stop with the cause: %#', async (content, flags, message) => {
    await expect(read(content, flags)).rejects.toThrow(message)
  })

  test('with NULL are empty, and with a failed formula fail their row', async () => {
    const [first, second] = await read(
      `${HEADER},field,createdAt\na,t,1,NULL,0000-00-00 00:00:00\nb,t,#N/A,,\n`,
    )
    expect(first).toEqual({ line: 2, path: 'a', entityType: 't', entityId: '1', metadata: {} })
    expect(second.fault.detail).toBe('entityId holds "#N/A".')
  })
})

describe('JSON Lines', () => {
  test('keep the types of metadata, and a bad line fails alone', async () => {
    const metadata = { n: 1, on: false, none: null, empty: '', list: [{ a: ' b ' }] }
    const link = { url: 'https://example.com/a', entityType: 't', entityId: 7, field: null, size: 5 }
    const rows = await read(
      `${JSON.stringify({ ...link, metadata, pages: 3 })}\r\n\r\n{"path":\r\n{"Path":" a ","size":1}`,
    )
    expect(rows).toEqual([
      { ...link, line: 1, entityId: '7', field: undefined, metadata: { ...metadata, pages: 3 } },
      { line: 3, metadata: {}, fault: { code: 'invalid_row', detail: expect.stringContaining('not JSON') } },
      { line: 4, path: ' a ', metadata: { size: 1 } },
    ])
  })

  test('may have comments and a Markdown fence', async () => {
    expect(await read('```json\n// An export\n{"path":"a"}\n```\n')).toEqual([
      { line: 3, path: 'a', metadata: {} },
    ])
  })

  test('stop at an id that has lost digits', async () => {
    await expect(read('{"path":"a","entityId":12345678901234567891}')).rejects.toThrow(
      'Put entityId in quotes',
    )
  })
})

describe('dates', () => {
  const dates = async (values: string[], flags = {}, notices = []) => {
    const rows = await read(
      `${HEADER},createdAt\n${values.map((value) => `a,t,1,"${value}"\n`).join('')}`,
      flags,
      notices,
    )
    return rows.map(({ createdAt, fault }) => createdAt ?? fault.code)
  }

  test.each([
    ...[
      '2020-03-24',
      '2020/3/24',
      '24.03.2020',
      '3/24/2020',
      '3/24/20',
      '24-MAR-20',
      'March 24th, 2020',
      '20200324',
    ],
    ...[
      'Tuesday, 24 March 2020',
      '24. März 2020',
      '24 de marzo de 2020',
      '2020年3月24日',
      '43914',
      '2020-Mar-24',
    ],
  ])('%s is 24 March 2020', async (text) => {
    expect(await dates([text])).toEqual(['2020-03-24T00:00:00.000Z'])
  })

  test.each([
    ...[
      '2020-03-24T21:30:00Z',
      '2020-03-24 22:30:00+01',
      '2020-03-24 16:00:00.0000000 -05:30',
      '2020-03-24 21:30',
    ],
    ...['3/24/2020 9:30:00 PM', '24.03.2020, 22:30 MEZ', '24-MAR-20 09.30.00.000000 PM', '20200324T213000Z'],
    ...[
      'Tue, 24 Mar 2020 21:30:00 GMT',
      'Tue Mar 24 2020 22:30:00 GMT+0100 (Central European Standard Time)',
    ],
    ...[
      'Tue Mar 24 21:30:00 2020',
      '2020-03-24T22:30+01:00[Europe/Berlin]',
      '2020-03-24 22:30 Europe/Berlin',
    ],
    ...[
      '1585085400',
      '1585085400000',
      '/Date(1585085400000)/',
      '43914,895833',
      '202003242130',
      '2020-03-24-21.30.00.000000',
      'Mar 24 2020  9:30PM',
    ],
  ])('%s is 21:30 UTC', async (text) => {
    expect(await dates([text])).toEqual(['2020-03-24T21:30:00.000Z'])
  })

  test('with a zone and no time are midnight in that zone', async () => {
    expect(await dates(['2020-03-24+01:00', '2020-03-24Z'])).toEqual([
      '2020-03-23T23:00:00.000Z',
      '2020-03-24T00:00:00.000Z',
    ])
  })

  test.each(['0', '1970-01-01', '1970-01-01 01:00:00+01', '1900-01-01 00:00:00+00'])(
    '%s means no date',
    async (text) => {
      expect(await read(`${HEADER},createdAt\na,t,1,${text}\n`)).toEqual([
        { line: 2, path: 'a', entityType: 't', entityId: '1', metadata: {} },
      ])
    },
  )

  test('that are none fail their row alone', async () => {
    const values = [
      '2020-02-30',
      '2020-02-30T10:00:00Z',
      '31/31/2020',
      'soon',
      '2020',
      '2020-03-24 25:00',
      'March 2020',
      '24 Foo 2020',
      '2020-03-24 10:00 +25:00',
    ]
    expect(await dates(values)).toEqual(values.map(() => 'invalid_date'))
  })

  test('take the order of day and month from any other row, or from the flag', async () => {
    const day = async (...args) => (await dates(...args)).map((date) => date.slice(0, 12))
    expect(await day(['03/04/2020', '25/04/2020'])).toEqual(['2020-04-03T0', '2020-04-25T0'])
    expect(await day(['03/04/2020', '04/25/2020'])).toEqual(['2020-03-04T0', '2020-04-25T0'])
    expect(await day(['03/03/2020', '5 May 99'])).toEqual(['2020-03-03T0', '1999-05-05T0'])
    expect(await day(['03/04/2020', '25/04/2020'], { dateOrder: 'mdy' })).toEqual([
      '2020-03-04T0',
      'invalid_date',
    ])
    await expect(dates(['2020-04-25', '03/04/2020'])).rejects.toThrow(
      'Line 3: "03/04/2020" may be 2020-04-03 or 2020-03-04, and no other row tells which. Give --date-order dmy or --date-order mdy.',
    )
    await expect(dates(['25/04/20'])).rejects.toThrow('--date-order dmy or --date-order ymd')
    await expect(dates(['25/04/2020', '04/25/2020'])).rejects.toThrow(
      /^Line 3: .* than "25\/04\/2020" on line 2/,
    )
  })

  test('with no zone are in --time-zone, summer time included, or else in UTC with a notice', async () => {
    const values = ['2020-01-15 12:00', '2020-07-15 12:00', '2020-07-15T12:00Z']
    const times = (await dates(values, { timeZone: 'Europe/Berlin' })).map((date) => date.slice(11, 16))
    expect(times).toEqual(['11:00', '10:00', '12:00'])
    const notices = []
    await dates(['2020-01-15 12:00', '43914'], {}, notices)
    expect(notices).toEqual([
      expect.stringContaining('--time-zone'),
      expect.stringContaining('--date-system'),
    ])
    expect(await dates(['42452'], { dateSystem: '1904' })).toEqual(['2020-03-24T00:00:00.000Z'])
    await expect(dates(['2020-01-15 12:00 CST'])).rejects.toThrow('--time-zone')
    expect(await dates(['2020-01-15 12:00 CST'], { timeZone: 'America/Chicago' })).toEqual([
      '2020-01-15T18:00:00.000Z',
    ])
    await expect(dates([], { timeZone: 'Berlin' })).rejects.toThrow('--time-zone "Berlin" is unknown')
  })
})

describe('a workbook', () => {
  const text = (value) => `<x:c t="inlineStr"><x:is><x:t>${value}</x:t></x:is></x:c>`
  const number = (value, style = 0) => `<x:c s="${style}"><x:v>${value}</x:v></x:c>`
  const row = (...cells) => `<x:row>${cells.join('')}</x:row>`
  const header = row(...`${HEADER},createdAt`.split(',').map(text))
  const withId = (...cells) => header + row(text('a'), text('t'), ...cells)
  const relations = (...parts) =>
    `<Relationships>${parts.map(([id, target]) => `<Relationship Id="${id}" Type="a/${id}" Target="${target}"/>`).join('')}</Relationships>`

  /** With prefixes and no cell references, as some libraries write it. */
  function workbook(sheets: Record<string, string>, properties = '') {
    const names = Object.keys(sheets)
    const list = names.map(
      (name) => `<x:sheet name="${name}" r:id="${name}" state="${name === 'Old' ? 'hidden' : 'visible'}"/>`,
    )
    return zip({
      '_rels/.rels': relations(['officeDocument', 'xl/workbook.xml']),
      'xl/workbook.xml': `<x:workbook><x:workbookPr ${properties}/>${list.join('')}</x:workbook>`,
      'xl/_rels/workbook.xml.rels': relations(
        ['styles', 's.xml'],
        ['sharedStrings', 't.xml'],
        ...names.map((name) => [name, `/xl/${name}.xml`]),
      ),
      'xl/s.xml':
        '<s><cellStyleXfs><xf numFmtId="14"/></cellStyleXfs><cellXfs><xf/><xf numFmtId="14"/><xf numFmtId="3"/></cellXfs></s>',
      'xl/t.xml': Buffer.from(
        '<sst><si><r><t>請求</t></r><r><t>書_x005F_x0041_</t></r><rPh><t>セイキュウ</t></rPh></si></sst>',
      ),
      ...Object.fromEntries(
        names.map((name) => [`xl/${name}.xml`, `<x:worksheet>${sheets[name]}</x:worksheet>`]),
      ),
    })
  }

  test('that LibreOffice saved gives its ids as they are shown, and its dates', async () => {
    expect(await read(readFileSync(new URL('saved-by-libreoffice.xlsx', import.meta.url)))).toEqual([
      {
        line: 4,
        path: '2020\\Müller.pdf',
        entityType: 'invoice',
        entityId: '00042',
        createdAt: '2020-03-04T09:30:00.000Z',
        metadata: { Total: '19.9', Due: '2020-04-03' },
      },
      { line: 6, path: 'b.pdf', entityType: 'invoice', entityId: 'INV-0007', metadata: { Total: '39.8' } },
      { line: 7, path: 'c.pdf', entityType: 'invoice', entityId: '123456789012345', metadata: {} },
    ])
  })

  test('counts days from the epoch that it names, and does not group the digits of an id', async () => {
    const sheets = { A: withId(number(1042, 2), number(42452.5, 1)) }
    expect((await read(workbook(sheets)))[0]).toMatchObject({
      entityId: '1042',
      createdAt: '2016-03-23T12:00:00.000Z',
    })
    expect((await read(workbook(sheets, 'date1904="1"')))[0].createdAt).toBe('2020-03-24T12:00:00.000Z')
  })

  test('stops where only the dates that fit both orders became date cells', async () => {
    const sheet = (serial) =>
      withId(number(1), number(serial, 1)) + row(...['b', 't', '1', '25/04/2020'].map(text))
    await expect(read(workbook({ A: sheet(43894) }))).rejects.toThrow(/^Line 2: "2020-03-04" .* swapped/)
    expect(await read(workbook({ A: sheet(43894) }), { dateOrder: 'dmy' })).toHaveLength(2)
    expect(await read(workbook({ A: sheet(43914) }))).toHaveLength(2)
  })

  test('joins rich text, and leaves out its readings', async () => {
    expect((await read(workbook({ A: withId('<x:c t="s"><x:v>0</x:v></x:c>') })))[0].entityId).toBe(
      '請求書_x0041_',
    )
  })

  test('fails a row whose formula has no result', async () => {
    const [{ fault }] = await read(workbook({ A: withId('<x:c><x:f>1+1</x:f><x:v/></x:c>') }))
    expect(fault.detail).toContain('no saved result')
  })

  test.each([
    [withId(number('1.23456789012346E+15')), /^Line 2: .* cut to 15 digits/],
    [withId(number(43862, 1)), /^Line 2: "2020-02-01" .* turned into a date/],
    [`${withId(number(1))}<x:mergeCell ref="D2:D3"/>`, /D2:D3 are merged/],
    [`${header}<x:row>`, /The workbook is damaged/],
  ])('stops where its cells do not say what was meant: %#', async (sheet, message) => {
    await expect(read(workbook({ A: sheet }))).rejects.toThrow(message)
  })

  test('has its one visible manifest found, and of two neither is guessed', async () => {
    const sheets = { Notes: row(text('Read me')), Old: withId(number(1)), A: withId(number(2)) }
    expect((await read(workbook(sheets)))[0].entityId).toBe('2')
    const two = workbook({ ...sheets, B: withId(number(3)) })
    await expect(read(two)).rejects.toThrow(
      'The sheets "A", "B" each hold a manifest. Choose one with --sheet.',
    )
    expect((await read(two, { sheet: 'b' }))[0].entityId).toBe('3')
    await expect(read(two.subarray(0, 500))).rejects.toThrow('The workbook is damaged')
  })
})
