"""SQLAlchemy's ORM, against the server that the environment names."""

import uuid
from datetime import datetime
from decimal import Decimal
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import JSONB, insert
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column, relationship, selectinload


class Base(DeclarativeBase):
    pass


class Author(Base):
    __tablename__ = "authors"
    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(sa.String(40), unique=True)
    books: Mapped[list["Book"]] = relationship(back_populates="author", cascade="all, delete-orphan")


class Book(Base):
    __tablename__ = "books"
    id: Mapped[int] = mapped_column(primary_key=True)
    key: Mapped[uuid.UUID] = mapped_column(default=uuid.uuid4)
    title: Mapped[str] = mapped_column(index=True)
    price: Mapped[Decimal | None] = mapped_column(sa.Numeric(8, 2))
    in_print: Mapped[bool] = mapped_column(default=True)
    details: Mapped[dict[str, Any]] = mapped_column(JSONB)
    added: Mapped[datetime] = mapped_column(sa.DateTime(timezone=True), server_default=sa.func.now())
    author_id: Mapped[int] = mapped_column(sa.ForeignKey("authors.id"))
    author: Mapped[Author] = relationship(back_populates="books")


engine = sa.create_engine("postgresql+psycopg://", pool_pre_ping=True)
Base.metadata.create_all(engine)
Base.metadata.create_all(engine)
assert sorted(sa.inspect(engine).get_table_names()) == ["authors", "books"]

with Session(engine) as session, session.begin():
    for a in range(10):
        books = [Book(title=f"book {a}{b}", price=Decimal(b) / 4, details={"pages": 100 * b}) for b in range(10)]
        session.add(Author(name=f"author {a}", books=books))

with Session(engine) as session:
    long_books = sa.select(Book).join(Book.author).where(Book.details["pages"].as_integer() >= 500, Book.in_print)
    assert session.scalar(sa.select(sa.func.count()).select_from(long_books.subquery())) == 50
    page = session.scalars(long_books.order_by(Author.name.desc(), Book.title).limit(3).offset(9)).all()
    assert [book.title for book in page] == ["book 89", "book 75", "book 76"]
    assert (page[0].price, page[0].details, page[0].author.name) == (Decimal("2.25"), {"pages": 900}, "author 8")
    assert page[0].added.tzinfo is not None
    assert session.scalars(sa.select(Book).filter_by(key=page[0].key).with_for_update()).one() is page[0]

    page[0].price = None
    session.delete(page[1].author)
    try:
        with session.begin_nested():
            session.add(Author(name="author 1"))
    except sa.exc.IntegrityError:
        session.execute(insert(Author).values(name="author 1").on_conflict_do_nothing())
        session.commit()

with Session(engine) as session:
    authors = session.scalars(sa.select(Author).options(selectinload(Author.books))).all()
    assert [len(author.books) for author in authors] == [10] * 9
    assert session.query(Book).filter(Book.price.is_(None), Book.title.ilike("BOOK%")).count() == 1
    assert sum(1 for _ in session.scalars(sa.select(Book).execution_options(yield_per=7))) == 90

Base.metadata.drop_all(engine)
assert not sa.inspect(engine).has_table("books")
print("passed")
