import type { ComponentChildren, VNode } from 'preact'
import type { Schema } from './document.js'

/** Descriptions use no Markdown but `code`. */
export function Prose({ text = '' }: { text?: string }): VNode {
  return <>{text.split('`').map((part, index) => (index % 2 ? <code key={index}>{part}</code> : part))}</>
}

export function TypeName({ schema }: { schema: Schema }): VNode {
  const name = schema.$ref?.split('/').at(-1)
  if (name) return <a href={`#schema-${name}`}>{name}</a>
  if (schema.anyOf) {
    const choices = schema.anyOf.map((choice, index) => [
      index > 0 && ' or ',
      <TypeName key={index} schema={choice} />,
    ])
    return <>{choices}</>
  }
  if (schema.items) {
    return (
      <>
        list of <TypeName schema={schema.items} />
      </>
    )
  }
  const types = [schema.type ?? 'any'].flat()
  return <>{types.map((type) => (type === 'string' ? (schema.format ?? type) : type)).join(' or ')}</>
}

function limitsOf({ minimum, maximum, default: fallback }: Schema): string {
  const isBounded = maximum !== undefined && maximum < Number.MAX_SAFE_INTEGER
  return [
    isBounded ? `From ${minimum ?? 0} to ${maximum}.` : '',
    fallback === undefined ? '' : `Default ${JSON.stringify(fallback)}.`,
  ].join(' ')
}

interface FieldProps {
  name: string
  schema: Schema
  required?: boolean
  description?: string
}

export function Field({ name, schema, required, description = schema.description }: FieldProps): VNode {
  const inner = schema.items ?? schema
  return (
    <div class="field">
      <dt>
        <code>{name}</code>
        {required && <span class="required">required</span>}
      </dt>
      <dd>
        <span class="type">
          <TypeName schema={schema} />
        </span>{' '}
        <Prose text={description} /> {limitsOf(schema)}
        {inner.enum && (
          <div class="choices">
            {inner.enum.map((choice) => (
              <code key={choice}>{String(choice)}</code>
            ))}
          </div>
        )}
        <Members schema={inner} />
      </dd>
    </div>
  )
}

/** `required` is marked in requests only: in an answer nearly every member is. */
export function Members({ schema, isRequest }: { schema: Schema; isRequest?: boolean }): VNode | null {
  if (!schema.properties) return null
  return (
    <dl>
      {Object.entries(schema.properties).map(([name, member]) => (
        <Field
          key={name}
          name={name}
          schema={member}
          required={isRequest && schema.required?.includes(name)}
        />
      ))}
    </dl>
  )
}

export function Part({ title, children }: { title: ComponentChildren; children: ComponentChildren }): VNode {
  return (
    <div class="part">
      <h4>{title}</h4>
      {children}
    </div>
  )
}
