import { afterAll, expect, test, vi } from 'vitest'
import { parseOrigin } from '../../src/input/external-origin.js'

vi.setSystemTime('2026-03-01T12:00:00Z')
afterAll(() => vi.useRealTimers())

test.each([
  ['2019-03-04', '2019-03-04T00:00:00.000Z'],
  ['2019-03-04T09:30:00+01:00', '2019-03-04T08:30:00.000Z'],
  ['2019-03-04 09:30:00 01:00', '2019-03-04T08:30:00.000Z'],
  ['2019-03-04t09:30:00.1234567z', '2019-03-04T09:30:00.123Z'],
  ['2026-03-01T12:04:00Z', '2026-03-01T12:04:00.000Z'],
  ['1969-12-31', '1969-12-31T00:00:00.000Z'],
  ['2026-03-02', '2026-03-02T00:00:00.000Z'],
])('the original time %s is read as %s', (originalCreatedAt, expected) => {
  expect(parseOrigin({ originalCreatedAt }).originalCreatedAt).toBe(expected)
})

test.each([
  ['2019-03-04T09:30:00', 'with its zone'],
  ['03/04/2019', 'expected a date'],
  ['2019-02-30', 'expected a date'],
  ['2026-03-01T13:00:00Z', 'in the future'],
  ['2026-03-03', 'in the future'],
  ['0001-01-01T00:00:00Z', 'no date'],
  ['1900-01-01', 'no date'],
  ['1970-01-01T01:00:00+01:00', 'no date'],
])('the original time %s is refused', (originalCreatedAt, cause) => {
  expect(() => parseOrigin({ originalCreatedAt })).toThrow(cause)
})

test('empty values are no origin, and an id is text in NFC with its zeros and case', () => {
  expect(
    parseOrigin({ externalId: ' ', originalCreatedAt: 'null', originalCreatedBy: 'undefined' }),
  ).toBeNull()
  expect(parseOrigin({ externalId: ' 007-E\u0301 ' }).externalId).toBe('007-É')
  expect(() => parseOrigin({ externalId: 'x'.repeat(256) })).toThrow('the limit is 255')
  expect(() => parseOrigin({ originalCreatedBy: 'a\nb' })).toThrow('control character')
})
